"""`lifeval ifrs17`: a period's close, from two results and the actual cash flows.

Workers add up the policies' flows by set and group (`sets`, `flows`). The launcher discounts them
(`periods`), shares out the `actuals`, and hands each group with its `opening` to the ledger.
"""
