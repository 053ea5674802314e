"""The pathways model: infection, hospital and vaccination, by age, variant and vaccine class.

Axes come in one order everywhere, with any leading time or ward axis before them:

    history   first infection, reinfection
    variant   the old and the new variant (all of a study's, in `Inputs`)
    vaccine   vaccine class
    group     age band, and then any others, such as care homes

An array drops an axis, or holds it at length 1, where no later rate depends on it.
"""
