"""Tables by age, and schedules by policy year."""
