"""What an analysis concludes, in sentences that Python, the terminal and the report share.

A `question` gives findings from the most accurate limits. The questions are about `lives`, `verdicts` on
`requirements`, which of the `groups` is better, the `acceleration` of a test, the `terms` of a regression, and the
`ranking` of families. `inquiry` asks each again without the records that `suspects` finds, and says where that changes
the answer.

`comparison` sets the MLE beside robust fits, and `plain` puts numbers and families into everyday words.
"""
