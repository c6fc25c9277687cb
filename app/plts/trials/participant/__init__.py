"""What follows from one participant's record, without a database: time at risk, doses, checks."""
