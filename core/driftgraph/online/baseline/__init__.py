"""What is normal for a stream, and each sample measured against that, for the monitors to read."""
