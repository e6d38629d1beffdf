"""The compiled physics. It sees numbers only, in seconds, m, m3, m3/s and MW."""
