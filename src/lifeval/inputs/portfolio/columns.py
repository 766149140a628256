"""The portfolio's columns, and the headers that they go by."""

import re
from dataclasses import dataclass
from typing import Literal

from lifeval.formats.names import plain, words


@dataclass(frozen=True)
class Column:
    """`also` are spellings that always count. The `newer` ones, and the name of an `added` column,
    count only where they cannot stop a job that ran without them. The `latest` count only
    where rows would otherwise have no value. `hints` often mean the column, but not surely enough
    to be read unasked. `unit` is what a hint says of it, and `months` is a period's unit.
    Only a job with what it `needs` reads it."""

    kind: Literal["id", "text", "whole", "number", "date"]
    meaning: str
    also: frozenset[str] = frozenset()
    newer: frozenset[str] = frozenset()
    hints: frozenset[str] = frozenset()
    added: bool = False
    latest: frozenset[str] = frozenset()
    unit: str = ""
    months: int = 0
    needs: str = ""


def _dated(events: str) -> frozenset[str]:
    return words(
        " ".join(f"{word}_{event}" for event in events.split() for word in ("tgl", "tanggal"))
    )


# The other spellings are Prophet's and the usual Indonesian ones, where they have one meaning.
COLUMNS = {
    "policy_id": Column(
        "id",
        "Text or integer, returned as it came.",
        words("policy_number policy_no pol_number no_polis nomor_polis"),
        words("nopolis id_polis"),
        words("no_sertifikat nomor_sertifikat no_peserta nomor_peserta certificate_no"),
    ),
    "product": Column(
        "text",
        "A product of the job, or a plan code.",
        words("produk plan_code"),
        words("kode_produk kd_produk kode_plan product_code"),
    ),
    "sex": Column("text", "M or F; needed where a table is by sex.", words("gender jenis_kelamin")),
    "issue_age": Column(
        "whole",
        "Age at issue, in years.",
        words("age_at_entry entry_age usia_masuk umur_masuk"),
        months=12,
    ),
    "birth_date": Column(
        "date",
        "With issue_date, in place of issue_age.",
        words("date_of_birth dob tanggal_lahir"),
        words("tgl_lahir"),
    ),
    "issue_date": Column(
        "date",
        "The start of the cover.",
        words("tanggal_terbit"),
        _dated("mulai mulai_asuransi efektif") | words("tgl_terbit"),
        latest=words("mulai_asuransi awal_asuransi mulai_pertanggungan awal_pertanggungan"),
        hints=words("start_date commencement_date effective_date inception_date tgl_akad"),
    ),
    "duration_months": Column("whole", "Months in force.", words("durationif_m"), months=1),
    "duration": Column("whole", "Whole years in force.", months=12),
    "term": Column(
        "whole",
        "Years of cover; ignored for whole life, and empty for a life annuity.",
        words("pol_term_y policy_term masa_pertanggungan masa_asuransi"),
        words("tenor_tahun jangka_waktu_tahun"),
        words("tenor jangka_waktu"),
        months=12,
    ),
    "term_months": Column(
        "whole",
        "Months of cover, where term is empty.",
        newer=words("tenor_bulan jangka_waktu_bulan masa_asuransi_bulan masa_pertanggungan_bulan"),
        months=1,
        added=True,
    ),
    "maturity_date": Column(
        "date",
        "The end of the cover, where both terms are empty.",
        newer=_dated("jatuh_tempo akhir berakhir akhir_asuransi"),
        latest=words("akhir_asuransi akhir_pertanggungan"),
        hints=words("end_date expiry_date"),
        added=True,
    ),
    "sum_assured": Column(
        "number",
        "Per policy.",
        words("sum_insured uang_pertanggungan"),
        words("up jumlah_pertanggungan nilai_pertanggungan"),
        words("santunan manfaat_asuransi manfaat_takaful face_amount plafon"),
    ),
    "premium_term": Column(
        "whole",
        "Years of premiums; empty means the whole term.",
        words("prem_paybl_y masa_pembayaran_premi"),
        words("masa_bayar_premi masa_bayar_tahun"),
        words("ppt mpp masa_bayar payment_term paying_term pay_term premium_period payment_period")
        | words("masa_kontribusi masa_pembayaran_kontribusi masa_bayar_kontribusi"),
        months=12,
    ),
    "premium_term_months": Column(
        "whole",
        "The premium term in months.",
        words("prem_paybl_m"),
        words("masa_bayar_bulan masa_pembayaran_premi_bulan"),
        months=1,
    ),
    "premium_frequency": Column(
        "whole",
        "Instalments a year: 1, 2, 4 or 12.",
        words("prem_freq frekuensi_premi"),
        words("cara_bayar frekuensi_bayar frekuensi_pembayaran"),
        words("mode_bayar premium_mode payment_mode pay_mode mode freq frequency frekuensi")
        | words("payment_freq pay_freq billing_mode cara_pembayaran frekuensi_kontribusi"),
        unit="payments a year, or a word such as monthly",
    ),
    "premium": Column(
        "number",
        "Per policy for a year; empty means the calculated gross premium.",
        words("annual_prem annual_premium premi_tahunan"),
        hints=words("premi prem ape premium_pp gross_premium office_premium premi_bruto")
        | words("kontribusi contribution iuran"),
        unit="for a whole year",
    ),
    "instalment": Column(
        "number",
        "The premium of one payment, where premium is empty.",
        newer=words("installment modal_premium premi_per_bayar premi_angsuran"),
        unit="one payment",
        added=True,
    ),
    "loan_rate": Column(
        "number",
        "The loan's nominal yearly rate, compounded monthly.",
        newer=words("bunga_pinjaman suku_bunga_pinjaman bunga_kredit suku_bunga_kredit"),
        hints=words("bunga suku_bunga interest_rate margin_pembiayaan"),
        unit="a yearly decimal, so 0.09 for 9%",
        added=True,
    ),
    "deferment_months": Column(
        "whole",
        "Months from issue to the start of an income.",
        newer=words("masa_tunda_bulan"),
        hints=words("deferment deferred deferral deferred_period masa_tunda"),
        months=1,
        added=True,
    ),
    "accrued_bonus": Column(
        "number",
        "Per policy; it adds to the sum assured in the reserve.",
        hints=words("bonus declared_bonus vested_bonus attached_bonus reversionary_bonus"),
        unit="an amount for each policy",
        added=True,
    ),
    "count": Column(
        "number",
        "Independent lives that the row stands for.",
        words("init_pols_if"),
        hints=words("no_pols_if pols_if policy_count pol_count num_policies n_policies policies")
        | words(
            "number_of_policies lives no_of_lives members jumlah_polis jumlah_peserta jml_polis"
        )
        | words("jumlah_tertanggung jml_peserta"),
        unit="lives, each with the row's amounts",
    ),
    "mortality_multiplier": Column(
        "number",
        "The policy's own rating.",
        hints=words("extra_mortality rating ekstra_mortalita extra_mortalita"),
        unit="a factor: for an extra in per cent, add scale = 0.01 and offset = 1.0",
    ),
}


def _second(names: str) -> frozenset[str]:
    endings = "_2", "_kedua", "_pasangan", "_tertanggung_2", "_ttg_2"
    return words(" ".join(name + ending for name in names.split() for ending in endings))


_LIVES, _ACCOUNT = "a product with lives", "a unit_linked product"
FURTHER = {
    "second_sex": Column(
        "text", "The second life's sex.", _second("sex gender jenis_kelamin jk"), needs=_LIVES
    ),
    "second_issue_age": Column(
        "whole",
        "The second life's age at issue; empty for a single life.",
        _second("issue_age entry_age age_at_entry usia_masuk umur_masuk") | words("age2_at_entry"),
        months=12,
        needs=_LIVES,
    ),
    "second_birth_date": Column(
        "date",
        "With issue_date, in place of second_issue_age.",
        _second("birth_date dob tgl_lahir tanggal_lahir"),
        needs=_LIVES,
    ),
    "second_mortality_multiplier": Column(
        "number",
        "The second life's own rating.",
        hints=_second("extra_mortality rating ekstra_mortalita extra_mortalita"),
        unit=COLUMNS["mortality_multiplier"].unit,
        needs=_LIVES,
    ),
    "alive": Column(
        "text", "Of two lives: both, first or second.", words("yang_hidup"), needs=_LIVES
    ),
    "exit_cause": Column(
        "text",
        "The cause by which a policy has left, where payments continue after it.",
        needs="a product with continue_after or a guaranteed income",
    ),
    "account_value": Column(
        "number",
        "The value of the units, per policy.",
        words("nilai_dana saldo_dana nilai_investasi saldo_investasi nilai_akun fund_value"),
        hints=words("nilai_polis nilai_unit unit_value av_pp av_pp_init"),
        unit="an amount for each policy",
        needs=_ACCOUNT,
    ),
    "fund": Column(
        "text",
        "One of the job's funds; empty means the product's.",
        words("fund_code kode_dana jenis_dana nama_dana subdana"),
        needs=_ACCOUNT,
    ),
    "ceded_share": Column(
        "number",
        "The share that is reinsured; empty means the treaty's.",
        hints=words("porsi_reas porsi_reasuransi share_reas bagian_reasuransi ceded"),
        unit="a decimal from 0 to 1",
        needs="a product with reinsurance",
    ),
    "currency": Column(
        "text",
        "The job's currency, or one of its [currencies].",
        words("currency_code ccy curr mata_uang valuta kode_mata_uang kode_valuta"),
        needs="[currencies]",
    ),
}
EVERY_COLUMN = COLUMNS | FURTHER
AMOUNTS = "sum_assured", "premium", "instalment", "accrued_bonus", "account_value"
TERMS = "term", "term_months", "maturity_date"
# A value in one of these columns wins over the key's default.
RIVALS = {
    "term": ("term_months", "maturity_date"),
    "issue_age": ("birth_date",),
    "duration": ("issue_date",),
    "duration_months": ("issue_date",),
}
# A column that has a value of its own for an empty cell, with the columns that can stand for it.
DEFAULTED = {
    "premium": ("the calculated premium", "instalment"),
    "premium_term": ("the whole term, or an annuity's deferment", "premium_term_months"),
    "premium_frequency": ("yearly",),
    "term": ("for life", "term_months", "maturity_date"),
    "deferment_months": ("0",),
    "accrued_bonus": ("0",),
    "count": ("1",),
    "mortality_multiplier": ("1",),
    "second_mortality_multiplier": ("1",),
    "alive": ("both",),
    "fund": ("the product's fund",),
    "ceded_share": ("the treaty's share",),
}
# Where a file has no such column, it comes from the issue date.
ISSUE_YEAR = "issue_year"
# Unless the job says otherwise, these are read only to see whether they hold several values.
WATCHED = "\0"
_CURRENCY = {"currency", *FURTHER["currency"].also}
_STATUS = re.compile(
    r"(kode|kd|policy|pol|contract|cover|record|plan)?(status|sts)"
    r"(code|cd|polis|policy|kontrak|peserta|kepesertaan|pertanggungan|desc|description)?|(is)?inforce"
)


def is_currency(header: str) -> bool:
    return plain(header) in _CURRENCY


def is_status(header: str) -> bool:
    return _STATUS.fullmatch(plain(header)) is not None
