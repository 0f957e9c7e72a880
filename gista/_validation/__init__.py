"""The caller's objects as arrays and labels, or a clear error. No statistics are done here."""
