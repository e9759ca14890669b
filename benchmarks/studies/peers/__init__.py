"""Our methods beside PoPEx and ES-MDA, on the same truths and with as many flow runs."""
