"""The compiled physics. It sees numbers only: m3, m3/s, m, MW and seconds, with efficiencies as shares.

Start with `stepping.run`, and look fields up in `records`. A name such as `dpower_dhead` is a derivative.
"""
