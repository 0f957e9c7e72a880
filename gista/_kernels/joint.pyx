"""Block coordinate ascent on the joint dual: column j of every W at once, on a working set.

With θ the column of Θ off the diagonal, τ its diagonal entry and s and c those of S, it minimises

    Σ w (θ' W θ / τ + 2 s' θ + c τ - log τ) + 2 P(θ) + P(τ)

by proximal steps on one entry of all groups, and then on τ. The new column of W is -W θ / τ. With
1 / τ + θ' W θ / τ² on the diagonal, W stays definite however inexact θ is.
"""

from libc.math cimport INFINITY, copysign, fabs, sqrt
from libc.string cimport memset

from gista._core cimport loops_of, padded, stride_for
from gista._kernels.loops cimport Loops

import numpy as np

from gista._core import matrix
from gista._kernels.twins import joint as twin

include "proximal.pxi"

# Moves are sums of squares on a unit diagonal.
cdef double CEILING = 0.01  # a larger one may leave W so infeasible that a column has no minimum
cdef double NOISE = 1e-29  # of a move, over the square of τ
cdef double WORK_PER_PAUSE = 1e8  # in multiplications
cdef Py_ssize_t MAX_PASSES = 3000, MAX_ROUNDS = 10  # the next sweep goes on from there
cdef Py_ssize_t PROX_WORK = 100  # what a proximal map costs for each group
cdef double LONGEST_STRETCH = 2  # the slope is inexact while θ still moves


cdef struct Pass:
    double move
    double alignment  # of that move with the whole one since the last pass; momentum needs it > 0
    double linear  # Σ w s' θ + P(θ)


cdef object aligned(shape):
    """An empty array whose start suits the vector loops."""
    rows = matrix(1, max(np.prod(shape), 2), float)
    return rows[0, :np.prod(shape)].reshape(shape)


cdef class JointRegressions:
    cdef const Loops *loops
    cdef Entry entry
    cdef object entry_memory
    cdef const double[:, :, ::1] S
    cdef const double[:, ::1] alpha, beta
    cdef const double[::1] weights
    cdef double[:, :, ::1] W, theta
    cdef Py_ssize_t n_groups, size
    cdef double work, reduction
    cdef unsigned int seed  # of `shuffle`, so that every run gives the same bits
    cdef readonly object precision, dual
    # Of the current column, a row for each group.
    cdef double[:, ::1] product, diagonal  # W θ; that of W
    cdef double[::1] tau, quadratic, gain  # θ' W θ; w / τ
    # Its working set: the entries, then θ and W θ on them, now and one pass ago.
    cdef int[::1] index, picked
    cdef Py_ssize_t n_active, width
    cdef double[::1] factors
    cdef double[:, ::1] gram, x, g, last_x, last_g, target, curvature

    def __cinit__(self, int coupling, S, alpha, beta, weights, precision, dual):
        K, p = S.shape[:2]
        if not (
            S.shape == precision.shape == dual.shape == (len(weights), p, p)
            and alpha.shape == beta.shape == (p, p)
        ):
            raise ValueError("the matrices differ in shape")
        self.loops, self.n_groups, self.size = loops_of(True), K, p
        self.entry_memory = open_entry(&self.entry, coupling, K)
        self.S, self.alpha, self.beta, self.weights = S, alpha, beta, weights
        self.theta = self.precision = precision
        self.W = storage = aligned((K, p, stride_for(p)))
        storage[:, :, p:], storage[:, :, :p] = 0, dual
        self.dual = storage[:, :, :p]
        self.diagonal = dual.diagonal(axis1=1, axis2=2).copy()
        self.tau, self.quadratic, self.gain = np.empty((3, K))
        self.index, self.picked = np.empty((2, p), np.intc)
        self.factors = np.empty(p)
        self.gram = aligned((K, padded(p) ** 2))
        rows = aligned((7, K, padded(p)))
        rows[...] = 0
        self.product, self.x, self.g, self.last_x, self.last_g, self.target, self.curvature = rows

    cdef void multiply(self, Py_ssize_t k, bint whole) noexcept nogil:
        """W θ, as `product` or on the working set alone as `g`."""
        cdef Py_ssize_t a, count = 0
        for a in range(self.n_active):
            self.picked[count] = self.index[a] if whole else a
            self.factors[count] = self.x[k, a]
            count += self.x[k, a] != 0
        if whole:
            self.loops.combine(
                &self.product[k, 0], padded(self.size), &self.W[k, 0, 0], self.W.shape[2],
                &self.picked[0], &self.factors[0], count,
            )
        else:
            self.loops.combine(
                &self.g[k, 0], self.width, &self.gram[k, 0], self.width,
                &self.picked[0], &self.factors[0], count,
            )
        self.work += (count + PROX_WORK) * self.size

    cdef void gather(self, Py_ssize_t j) noexcept nogil:
        """Make the support of column j the working set."""
        cdef Py_ssize_t i, k, a
        cdef bint used
        self.n_active = 0
        for i in range(self.size):
            used = False
            for k in range(self.n_groups):
                used |= self.theta[k, j, i] != 0
            self.index[self.n_active] = i
            self.n_active += used and i != j
        self.width = padded(self.n_active)
        for k in range(self.n_groups):
            for a in range(self.n_active):
                i = self.index[a]
                self.x[k, a] = self.theta[k, j, i]
                self.target[k, a] = self.weights[k] * self.S[k, j, i]
                self.curvature[k, a] = self.diagonal[k, i]
            self.loops.gather(
                &self.gram[k, 0], self.width, &self.W[k, 0, 0], self.W.shape[2], &self.index[0],
                self.n_active,
            )
            self.multiply(k, False)

    cdef void fit_diagonal(self, Py_ssize_t j) noexcept nogil:
        """The best τ for `quadratic`: a closed form, or proximal Newton steps if it is coupled."""
        cdef Entry *entry = &self.entry
        cdef double c, q, tau, share, step
        cdef Py_ssize_t k
        if self.beta[j, j] == 0:
            for k in range(self.n_groups):
                c = self.S[k, j, j] + self.alpha[j, j] / self.weights[k]
                self.tau[k] = (1 + sqrt(1 + 4 * c * self.quadratic[k])) / (2 * c)
        for _ in range(MAX_NEWTON_STEPS if self.beta[j, j] else 0):
            for k in range(self.n_groups):
                tau, q = self.tau[k], self.quadratic[k] / self.tau[k]
                entry.h[k] = self.weights[k] * (2 * q + 1) / (tau * tau)
                entry.y[k] = self.weights[k] * ((3 * q + 2) / tau - self.S[k, j, j])
            prox(entry, self.alpha[j, j], self.beta[j, j])
            share, step = 1, 0
            for k in range(self.n_groups):
                step = max(step, fabs(entry.x[k] / self.tau[k] - 1))
                if entry.x[k] < 0.5 * self.tau[k]:
                    share = min(share, 0.5 * self.tau[k] / (self.tau[k] - entry.x[k]))
            for k in range(self.n_groups):
                self.tau[k] = (1 - share) * self.tau[k] + share * entry.x[k]
            if not step > LAST_STEP:
                break
        for k in range(self.n_groups):
            self.gain[k] = self.weights[k] / self.tau[k]

    cdef void follow_with_diagonal(self, Py_ssize_t j) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.n_groups):
            self.quadratic[k] = self.loops.dot(&self.x[k, 0], &self.g[k, 0], self.n_active)
        self.fit_diagonal(j)

    cdef void shuffle(self) noexcept nogil:
        """In a fixed order a common factor slows the passes, and makes momentum diverge."""
        cdef Py_ssize_t a, other
        for a in range(self.n_active):
            self.seed = self.seed * 1664525u + 1013904223u
            other = (<unsigned long long> self.seed * (a + 1)) >> 32
            self.picked[a] = self.picked[other]
            self.picked[other] = a

    cdef Pass one_pass(self, Py_ssize_t j) noexcept nogil:
        cdef Entry *entry = &self.entry
        cdef Py_ssize_t turn, a, k, width = self.width
        cdef double x, step
        cdef Pass sums = Pass(0, 0, 0)
        self.shuffle()
        for turn in range(self.n_active):
            a = self.picked[turn]
            for k in range(self.n_groups):
                entry.h[k] = self.gain[k] * self.curvature[k, a]
                entry.y[k] = (
                    entry.h[k] * self.x[k, a] - self.gain[k] * self.g[k, a] - self.target[k, a]
                )
            prox(entry, self.alpha[j, self.index[a]], self.beta[j, self.index[a]])
            for k in range(self.n_groups):
                x, step = entry.x[k], entry.x[k] - self.x[k, a]
                sums.linear += x * (entry.y[k] - entry.h[k] * x + self.target[k, a])
                if step != 0:
                    self.x[k, a] = x
                    self.loops.axpy(&self.g[k, 0], &self.gram[k, a * width], step, width)
                    sums.move += step * step * self.curvature[k, a] * self.diagonal[k, j]
                    sums.alignment += step * entry.h[k] * (x - self.last_x[k, a])
        self.work += self.n_groups * self.n_active * (width + PROX_WORK)
        self.follow_with_diagonal(j)
        return sums

    cdef double best_stretch(self, double linear) noexcept nogil:
        """The factor for θ and τ together. Only log τ curves that way, so passes creep along it."""
        cdef double total = 0, slope = 2 * linear
        cdef Py_ssize_t k
        for k in range(self.n_groups):
            total += self.weights[k]
            slope += self.weights[k] * (2 * self.quadratic[k] / self.tau[k] + 1)
        return total / max(slope, total / LONGEST_STRETCH)

    cdef void extrapolate(self, Py_ssize_t j, double stretch, double share) noexcept nogil:
        """Stretch θ, and carry it on by a share of its move since the last call."""
        cdef Py_ssize_t a, k
        cdef double x, g
        for k in range(self.n_groups):
            for a in range(self.n_active):
                x, g = stretch * self.x[k, a], stretch * self.g[k, a]
                self.x[k, a] = x + share * (x - self.last_x[k, a])
                self.g[k, a] = g + share * (g - self.last_g[k, a])
                self.last_x[k, a], self.last_g[k, a] = x, g
        self.follow_with_diagonal(j)

    cdef double descend(self, Py_ssize_t j, double goal) noexcept nogil:
        """Passes with Nesterov's momentum until one moves under `goal`, which the first may set."""
        cdef double noise = 0, streak = 0, limit = self.work + WORK_PER_PAUSE
        cdef Py_ssize_t k
        self.extrapolate(j, 1, 0)
        for k in range(self.n_groups):
            noise += NOISE * (self.tau[k] * self.diagonal[k, j]) ** 2
        cdef Pass sums = self.one_pass(j)
        if goal == INFINITY and sums.move:
            goal = min(self.reduction * sums.move, CEILING)
        for _ in range(MAX_PASSES):
            if not sums.move > max(goal, noise) or self.work > limit:
                break
            streak = streak + 1 if sums.alignment > 0 else 1
            self.extrapolate(j, self.best_stretch(sums.linear), (streak - 1) / (streak + 2))
            sums = self.one_pass(j)
        return goal

    cdef double admit(self, Py_ssize_t j) noexcept nogil:
        """Store θ, and take a step on every entry outside the working set. Returns the move."""
        cdef Entry *entry = &self.entry
        cdef Py_ssize_t i, k, a
        cdef double x, largest, move = 0
        for k in range(self.n_groups):
            for a in range(self.n_active):
                self.theta[k, j, self.index[a]] = self.x[k, a]
            self.multiply(k, True)
        a = 0
        for i in range(self.size):
            if a < self.n_active and self.index[a] == i:
                a += 1
                continue
            largest = 0
            for k in range(self.n_groups):
                entry.y[k] = -self.gain[k] * self.product[k, i] - self.weights[k] * self.S[k, j, i]
                entry.h[k] = self.gain[k] * self.diagonal[k, i]
                largest = max(largest, fabs(entry.y[k]))
            if largest <= self.alpha[j, i] or i == j:
                continue
            for k in range(self.n_groups if prox(entry, self.alpha[j, i], self.beta[j, i]) else 0):
                x = self.theta[k, j, i] = entry.x[k]
                if x != 0:
                    self.quadratic[k] += x * (2 * self.product[k, i] + x * self.diagonal[k, i])
                    self.loops.axpy(&self.product[k, 0], &self.W[k, i, 0], x, padded(self.size))
                    move += x * x * self.diagonal[k, i] * self.diagonal[k, j]
        self.fit_diagonal(j)
        return move

    cdef double update(self, Py_ssize_t j, double omega) noexcept nogil:
        """Solve column j. Returns W's squared change, weighted as it bears on the gap."""
        cdef double move, value, tau, squares, change = 0, goal = INFINITY
        cdef Py_ssize_t i, k
        for k in range(self.n_groups):
            self.tau[k] = self.theta[k, j, j]
        for _ in range(MAX_ROUNDS):
            self.gather(j)
            goal = self.descend(j, goal)
            move = self.admit(j)
            if goal == INFINITY:
                goal = min(self.reduction * move, CEILING)
            if not move > min(goal / self.reduction, CEILING):
                break
        for k in range(self.n_groups):
            tau, squares = self.tau[k], 0
            self.theta[k, j, j] = tau
            self.diagonal[k, j] = (1 + self.quadratic[k] / tau) / tau
            self.product[k, j] = -tau * self.diagonal[k, j]
            for i in range(self.size):
                value = self.product[k, i] * (-1 / tau)
                squares += (value - self.W[k, j, i]) ** 2 / self.diagonal[k, i]
                if i != j:
                    value += (omega - 1) * (value - self.W[k, j, i])
                self.W[k, j, i] = self.W[k, i, j] = value
            change += self.weights[k] * squares * tau * tau * self.diagonal[k, j]
        return change

    def sweep(self, Py_ssize_t start, double reduction, double omega):
        cdef Py_ssize_t j = max(start, 0)
        cdef double change = 0
        self.work, self.reduction = 0, reduction
        with nogil:
            while j < self.size and self.work < WORK_PER_PAUSE:
                change += self.update(j, omega)
                j += 1
        return j, change
