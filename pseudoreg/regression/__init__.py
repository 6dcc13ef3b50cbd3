"""What both fits share: a trial's pseudo-values at its τ, with their equations solved and their assumptions checked."""
