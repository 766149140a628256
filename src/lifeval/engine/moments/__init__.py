"""The moments evaluator, for cash flows that are the same in every scenario.

With c a cell's expected flows and D the discount factors, the mean loss is c · mean(D) and its
variance over scenarios cᵀ Cov(D) c. So the cost hardly grows with the number of scenarios.

    period    a policy year, where exits are uniform within it; otherwise a month
    stream    a pattern of payments over the twelve months of a policy year
    strand    one leg's units of one stream, for each period; a leg is the sum of its strands
    course    the strands still to come, for all cells with one schedule and periods in force
    timeline  the dates on which streams pay, for cells at one month of their policy year
    frame     cells that share their streams and a timeline, and are valued together

One policy. A two-year term cover of 1 pays at the end of the year of death, for a yearly premium
of 1 in two instalments. It is three months old, and its rates of death are q₁ and q₂.

Streams. The premium leg pays at months 0, 6, 12 and 18. That is one stream, which pays at months 0
and 6 of a year, with the strand (½, ½). The death leg is the stream "on exit in any month", with
the strand (1, 1). Those two strands are the course, whatever the life's age, sex or rating.

Timeline. The first period has nine months left, so from today the premiums fall at months 3, 9
and 15, and the claims at 9 and 21. A stream is worth one amount to a life that stays through a
period, and on average another to one that leaves in it. For the premiums:

                 stays            leaves
    period 1     D(3)             6/9 · D(3)           six of the nine months of exit come after it
    period 2     D(9) + D(15)     D(9) + 6/12 · D(15)

Outcomes. The life dies in period 1, dies in period 2, or stays. Strands × those values give each
outcome's mean loss, in a table that the course's cells share:

    L₁ = D(9) − ½ · 6/9 · D(3)                        with chance e₁ = 9 q₁ / (12 − 3 q₁)
    L₂ = D(21) − ½ · (D(3) + D(9) + 6/12 · D(15))                 e₂ = (1 − e₁) q₂
    L₃ = − ½ · (D(3) + D(9) + D(15))                              e₃ = (1 − e₁) (1 − q₂)

The reserve is Σ e · L, with D at its mean. The table also has each outcome's second moment, over
the month of exit and the scenarios, and the same weights give E[L²]. Chances × strands are the
expected units of each stream. The timeline places them in months, which gives c.

Read `streams`, `timeline`, `frames`, `chances`, `outcomes`, `units`, `tally`, `values`.
"""
