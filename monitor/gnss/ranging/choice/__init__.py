"""Which of an epoch's signals make each satellite's range."""
