"""`lifeval movement`: why the reserve changed between two results.

Each side's rows are valued as they are dealt (`sides`). The continuing ones are then valued on one
new block of assumptions after another (`ladder`, `steps`).
"""
