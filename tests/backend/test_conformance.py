"""The conformance check passes a right backend and names the fault of a wrong one."""

import numpy as np
import pytest

from beckmann.backend import PINNING, Backend, Sum, check_backend


class WrongPoisson(Backend):
    def poisson(self, stencil, like):
        solve = super().poisson(stencil, like)
        return lambda rhs: solve(rhs) * 1.01


class IgnoresRescale(Backend):
    def sweep(self, stencil, like):
        sweep = super().sweep(stencil, like)
        return lambda z, phi, rho, gain, _, *rest: sweep(z, phi, rho, gain, None, *rest)


class WidensResample(Backend):
    def resample(self, x, taps):
        return super().resample(x.astype(float), taps)


class OverwritesEnvelope(Backend):
    def envelope(self, x, moves):
        x[...] = super().envelope(x, moves)
        return x


class HidesNan(Backend):
    def survey(self, a, b, dtype):
        return super().survey(np.nan_to_num(a), b, dtype)


class IgnoresExcess(Backend):
    def difference(self, a, b, ratio, excess):
        return super().difference(a, b, ratio, 0 * excess)


class RelaxesEvenly(Backend):
    def stretch(self, stencil, like):
        stretch = super().stretch(stencil, like)
        return lambda *given: stretch(*given[:-1], given[-1][-1:] * len(given[-1]))


class ForgetsMoments(Backend):
    def halve(self, moments, dtype):
        return super().halve(moments[:1], dtype)


@pytest.mark.parametrize(
    ("faulty", "primitive", "words"),
    [
        (WrongPoisson, "poisson", "gradient is off"),
        (IgnoresRescale, "sweep", "z is off"),
        (WidensResample, "resample", "has dtype float64"),
        (OverwritesEnvelope, "envelope", "an argument, after the call"),
        (HidesNan, "survey", "a NaN must"),
        (IgnoresExcess, "difference", "result is off"),
        (RelaxesEvenly, "stretch", "z is off"),
        (ForgetsMoments, "halve", "5 arrays on .* result is off"),
    ],
)
def test_faults_are_named(faulty, primitive, words):
    with pytest.raises(AssertionError, match=words) as caught:
        check_backend(faulty(np))
    named = {line.partition(",")[0] for line in str(caught.value).splitlines()[1:]}
    assert named == ({primitive, "stretch"} if primitive in ("poisson", "sweep") else {primitive})


class CoarserGap(Backend):
    """It gives the second form of `Sum.GAP`, on boxes."""

    def sweep(self, stencil, like):
        sweep = super().sweep(stencil, like)

        def coarser(z, potential, *rest):
            gradient, slope = stencil.gradient(np, potential), stencil.project(np, z)
            found = 0
            for (block, x), (_, g), (_, q) in zip(
                *map(stencil.split, (z, gradient, slope)), strict=True
            ):
                gap, flux = (np.abs(np.subtract(own, q)).sum(axis=0) for own in (g, x))
                found += block.total(np, block.doubt * gap / (1 + PINNING * flux))
            z, rhs, sums = sweep(z, potential, *rest)
            if sums is not None:
                sums[:, Sum.GAP] = found
            return z, rhs, sums

        return coarser


def test_the_coarser_gap_conforms():
    check_backend(CoarserGap(np), primitives=["sweep", "stretch"])


def test_an_unknown_primitive():
    with pytest.raises(ValueError, match="'fft'; choose from survey"):
        check_backend("numpy", primitives=["fft"])
