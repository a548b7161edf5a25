"""The satellites' own navigation messages, as receivers hand them on bit by bit.

A page is a Python integer whose most significant bit was sent first. `collector.NavigationCollector` is the
way in; the other modules each know one system's interface document.
"""
