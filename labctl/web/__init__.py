"""`labctl web`: a page for a phone, and alerts. It only reads the record, and can command nothing."""
