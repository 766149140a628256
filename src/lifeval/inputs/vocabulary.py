"""The words that insurers use for sexes and premium frequencies."""

from lifeval.formats.names import words
from lifeval.mortality.assumption import FEMALE, MALE

SEXES = {
    **dict.fromkeys(words("m male males man men l pria laki-laki laki lelaki"), MALE),
    **dict.fromkeys(words("f female females woman women p wanita perempuan"), FEMALE),
}
SINGLE_PREMIUM = -1
FREQUENCIES = {
    **dict.fromkeys(words("annual annually yearly year tahunan tahun per_tahun"), 1),
    **dict.fromkeys(words("semi-annual semi-annually half-yearly semester semesteran"), 2),
    **dict.fromkeys(words("setengah_tahunan enam_bulanan"), 2),
    **dict.fromkeys(words("quarterly quarter triwulan triwulanan kuartal kuartalan"), 4),
    **dict.fromkeys(words("monthly month bulanan bulan per_bulan"), 12),
    **dict.fromkeys(words("single single_premium sekaligus tunggal"), SINGLE_PREMIUM),
}
