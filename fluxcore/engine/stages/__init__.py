"""The four stages of a run, on one tile.

    observe      each scene, at its overpass, gives the model's slowly changing state
    interpolate  the observations of all sources give that state on every day
    daily        the model runs under each day's weather and cover
    reduce       days become the sums and means of a month or a period

The model declares what each stage reads and gives, in its `Series`. `season` runs them in turn.
"""
