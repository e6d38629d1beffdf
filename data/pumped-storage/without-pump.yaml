# An overlay: an ordinary turbine, which is a little better, in place of the reversible one. The data are made up.
name: The same plant with no pump
watercourse:
  plants:
    Station:
      units:
        Turbine:
          power_curve: {flow: [25, 55, 70], power: [19.4, 48, 59.2]}
      pumps: null
