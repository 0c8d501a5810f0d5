"""Each statistical family's tests, in the form that `analysis.power` takes."""
