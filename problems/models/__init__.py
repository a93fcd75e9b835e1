"""Plants, transfer matrices, delay and Lur'e systems, and logs: immutable and checked once."""
