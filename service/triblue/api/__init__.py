"""The functions that `import triblue` offers. They take plain values, and check them as a config's are."""
