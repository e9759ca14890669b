"""The inversion methods: pure steps from state to state, laid out as stages."""
