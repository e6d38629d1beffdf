"""The compiled physics. It sees numbers only: m3, m3/s, m, MW and seconds, with efficiencies as shares."""
