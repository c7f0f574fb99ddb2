"""Moving members in and out.

`running` checks every row and then writes in batches, with `spool` to sort the rows by member,
`reading` to make sense of one member's rows, `planning` to find what is new, and `storing`.
"""
