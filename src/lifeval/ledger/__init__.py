"""One period of one group under IFRS 17. It knows no file, policy or cluster.

Numbers in brackets are paragraphs of the standard. The period runs from a to b, outflows are
positive, and present values (PV) are on the group's locked-in factors L. E is what was expected in
the period, A what happened, and RA the risk adjustment.

Read `amounts`, `steps`, and then `general`, `premium_allocation` and `reinsurance_held`.
"""
