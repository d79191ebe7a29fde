"""What the strategies share: the ledger, the clock and the events."""
