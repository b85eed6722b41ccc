"""The loops of a hidden Markov model with diagonal Gaussian outputs, compiled.

They use scalar arithmetic on arrays that the caller made, because that is what numba compiles fastest. `restart`
marks the rows at which a new segment, and so a new chain, begins.
"""

import math

import numpy as np

from power_pipeline.models.compiled import compiled as compiled_with

compiled = compiled_with(error_model="numpy")


@compiled
def log_densities(rows: np.ndarray, means: np.ndarray, variances: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` (n, k) with the log density of each of `rows` (n, d) in each state."""
    for state in range(len(means)):
        constant = 0.0
        for column in range(rows.shape[1]):
            constant += math.log(2 * math.pi * variances[state, column])
        for row in range(len(rows)):
            total = constant
            for column in range(rows.shape[1]):
                deviation = rows[row, column] - means[state, column]
                total += deviation * deviation / variances[state, column]
            out[row, state] = -0.5 * total


@compiled
def viterbi(scores: np.ndarray, restart: np.ndarray, start: np.ndarray, moves: np.ndarray, path: np.ndarray) -> float:
    """Fill `path` (n,) with the likeliest states and return their log probability. All inputs are logarithms.

    `scores` (n, k) comes in as the log densities and is overwritten.
    """
    rows, states = scores.shape
    for row in range(rows):
        for state in range(states):
            best = -math.inf if row else start[state]
            for before in range(states if row else 0):
                score = scores[row - 1, before] + (start[state] if restart[row] else moves[before, state])
                best = score if score > best else best
            scores[row, state] += best
    for row in range(rows - 1, -1, -1):
        best, path[row] = -math.inf, 0
        for state in range(states):
            score = scores[row, state]
            if row + 1 < rows and not restart[row + 1]:
                score += moves[state, path[row + 1]]
            if score > best:
                best, path[row] = score, state
    return scores[rows - 1, path[rows - 1]]


@compiled
def expect(
    densities: np.ndarray,
    restart: np.ndarray,
    start: np.ndarray,
    moves: np.ndarray,
    occupancy: np.ndarray,
    moved: np.ndarray,
    work: np.ndarray,
) -> float:
    """The scaled forward-backward pass of Baum-Welch, which returns the log likelihood.

    Fills `occupancy` (n, k) with each state's probability, and adds the expected transitions to `moved` (k, k).
    `densities` (n, k) comes in as logarithms and is overwritten. `work` is (2, k).
    """
    rows, states = densities.shape
    likelihood = 0.0
    for row in range(rows):
        peak, total = -math.inf, 0.0
        for state in range(states):
            peak = densities[row, state] if densities[row, state] > peak else peak
        for state in range(states):
            densities[row, state] = math.exp(densities[row, state] - peak)
            prior = start[state] if restart[row] else 0.0
            for before in range(0 if restart[row] else states):
                prior += occupancy[row - 1, before] * moves[before, state]
            occupancy[row, state] = prior * densities[row, state]
            total += occupancy[row, state]
        for state in range(states):
            occupancy[row, state] /= total
            densities[row, state] /= total
        likelihood += peak + math.log(total)
    for row in range(rows - 1, -1, -1):
        last = row + 1 == rows or restart[row + 1]
        for state in range(states):
            future = 1.0 if last else 0.0
            for after in range(0 if last else states):
                onward = moves[state, after] * densities[row + 1, after] * work[(row + 1) % 2, after]
                moved[state, after] += occupancy[row, state] * onward
                future += onward
            work[row % 2, state] = future
            occupancy[row, state] *= future
    return likelihood


@compiled
def maximise(
    rows: np.ndarray,
    restart: np.ndarray,
    occupancy: np.ndarray,
    moved: np.ndarray,
    floor: float,
    prior: float,
    start: np.ndarray,
    moves: np.ndarray,
    means: np.ndarray,
    variances: np.ndarray,
) -> None:
    """Re-estimate the last four in place from what `expect` gave, and clear `moved`.

    No variance falls below `floor`, and `prior` is added to each count of starts and transitions.
    """
    states = len(start)
    for state in range(states):
        weight, begun, segments, left = 1e-12, 0.0, 0.0, 0.0
        for row in range(len(rows)):
            weight += occupancy[row, state]
            if restart[row]:
                begun += occupancy[row, state]
                segments += 1
        start[state] = (begun + prior) / (segments + states * prior)
        for after in range(states):
            left += moved[state, after] + prior
        for after in range(states):
            moves[state, after] = (moved[state, after] + prior) / left
            moved[state, after] = 0
        for column in range(rows.shape[1]):
            first, second = 0.0, 0.0
            for row in range(len(rows)):
                first += occupancy[row, state] * rows[row, column]
                second += occupancy[row, state] * rows[row, column] * rows[row, column]
            means[state, column] = first / weight
            variance = (second - first * first / weight) / weight
            variances[state, column] = variance if variance > floor else floor
