"""`labctl web`: a page for a phone, and alerts. It only reads the record, and can command nothing."""

#: Holds alert addresses, one on each line.
NOTIFY_VARIABLE = "LABCTL_NOTIFY"
