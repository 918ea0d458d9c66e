"""The paper's equations, one loop each, on every point of the grid. Slow on purpose."""

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern


class Bounds:
    """One output's confidence bounds, [x, s], from scikit-learn with given hyperparameters."""

    def __init__(self, hyper, points, readings, levels, beta):
        kernel = ConstantKernel(hyper.variance) * Matern(hyper.kernel.length_scale, nu=2.5)
        model = GaussianProcessRegressor(kernel, alpha=hyper.noise, optimizer=None)
        grid = [(s, x) for x in levels for s in levels]
        mean, sd = model.fit(points, readings).predict(grid, return_std=True)
        mean, self.width = mean.reshape(len(levels), -1), beta * sd.reshape(len(levels), -1)
        self.ucb, self.lcb = mean + self.width, mean - self.width


class Round:
    """One round. `tried` are the cells that the product will not hand out again, and it rules out
    those that have `broken` the limit, with all above them."""

    def __init__(self, f, g, h, levels, tried, broken):
        self.f, self.g, self.h, self.levels, self.tried = f, g, h, levels, tried
        self.xs = range(len(levels))
        self.safe = {(x, s) for x in self.xs for s in self.xs if s == 0 or g.ucb[x, s] <= h}
        self.safe -= {(x, s) for x, foot in broken for s in self.xs if s >= foot}
        self.top = [max(s for s in self.xs if (x, s) in self.safe) for x in self.xs]
        self.best_certain = max(f.lcb[cell] for cell in self.safe)

    def m_safeopt(self, case, l_f, l_g, refined, domain):
        """The columns that remain, G_t, M_t, and the acquisition of each candidate."""
        f, g, kept, expanders, maximizers = self.f, self.g, set(), set(), set()
        for x in domain:
            top = self.top[x]
            s = self.levels[top]
            reach = min(1, s + max(self.h - g.lcb[x, top], 0) / l_g)
            beyond = f.ucb[x, top] + l_f * (reach - s)
            inside = max(f.ucb[x, : top + 1])
            if case == 1 and inside < self.best_certain and beyond <= self.best_certain:
                continue
            if case == 3 and beyond <= self.best_certain:
                continue
            kept.add(x)
            mark = max(f.lcb[x, : top + 1]) if case == 2 else self.best_certain
            if case == 3 or beyond > mark:
                expanders.add((x, top))
            fresh = [(x, level) for level in range(top + 1) if (x, level) not in self.tried]
            if case != 3 and fresh:
                maximizers.add(max(fresh, key=lambda cell: f.ucb[cell]))
        weight = l_f / l_g if refined else 1
        scores = {cell: f.width[cell] for cell in maximizers}
        scores |= {cell: max(f.width[cell], weight * g.width[cell]) for cell in expanders}
        return kept, expanders, maximizers, scores

    def m_safeucb(self):
        return {cell: self.g.width[cell] for cell in self._boundary()}

    def safeopt_mc(self):
        maximizers = {cell for cell in self.safe if self.f.ucb[cell] >= self.best_certain}
        return self._widths(maximizers | self._boundary())

    def predvar(self):
        return self._widths(self.safe)

    def _boundary(self):
        return {(x, top) for x, top in enumerate(self.top) if self.levels[top] < 1}

    def _widths(self, cells):
        return {cell: np.maximum(self.f.width[cell], self.g.width[cell]) for cell in cells}
