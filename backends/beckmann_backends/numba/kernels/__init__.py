"""The compiled loops. The modules above give them their tables, arrays and threads."""
