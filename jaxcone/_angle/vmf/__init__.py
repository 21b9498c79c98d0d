"""The angle of the von Mises–Fisher law, whose density is ∝ exp(κ·cos θ)·sin^(dim−2) θ."""
