"""`lifeval movement`: why the reserve changed between two results.

Workers value each side's rows and deal them into buckets by a hash of the id (`sides`). Each
bucket's rows are then matched (`matching`), and the continuing ones valued on one new block of
assumptions after another (`ladder`, `steps`).
"""
