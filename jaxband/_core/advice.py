"""All that jaxband advises: what is wrong, and its cure in Python and in the command's flags.

A test follows each cure, in both wordings, and checks that the complaint goes away.
"""

import contextvars
from typing import Any, NamedTuple

IN_COMMAND = contextvars.ContextVar("in_command", default=False)


class Advice(NamedTuple):
    """Templates for `str.format`."""

    complaint: str
    python: str
    flags: str | None = None  # None if the words for Python serve, or the command cannot meet it


_CONTRADICTION = "The data contradict the assumptions"
_WAVE = (
    "the residuals hold a wave of amplitude {size:.2g} at {where}. The space leaves it out, so the "
    "band can miss the curve."
)
_CORRELATION = (
    "neighbouring residuals have correlation {size:.2f}. Unless the curve has finer detail than "
    "its space allows, the noise is not independent."
)
_FEW_REPLICATES = (
    "With {count} replicate(s) the band is infinite: at a confidence of {confidence} this noise "
    "model needs {needed}."
)
_TWO_RUNS = "or if the runs are Gaussian, use {}, which needs only two."
_MORE_RUNS = (
    "Collect more; " + _TWO_RUNS.format("Gaussian()"),
    "Collect more; " + _TWO_RUNS.format("--noise gaussian"),
)
_UNUSED_WEIGHTS = (
    "The weights have no effect on this band, except that 0 removes a row. Weights are precisions, "
    "in proportion to 1/variance; jaxband has no sampling weights."
)
_STATED_ERRORS = (
    "If each y is a mean of Gaussian measurements, name the column that counts them in "
    "--sample-size. If the errors are Gaussian and known exactly, use --noise sub-gaussian "
    "--scale 1."
)
_FAR = "{count:,} row(s) lie far outside {center:.15g} ± {scale:.15g}, at {places}."
_FEW_ROWS = (
    "There are too few rows per degree of freedom ({each:.1f}: {rows} for about {needed:.0f})."
)

ADVICE = {
    # Why there is no band.
    "invalid data": Advice(
        "x, y or a weight is NaN or inf, a weight is below 0, or y is no possible count.",
        "Drop those rows.",
    ),
    "not a count": Advice(
        "y is {value} at {where}, and a count is a whole number from 0 up.",
        "Pass the counts themselves, not rates, with their trials or exposure.",
        "Give the counts themselves, not rates, with --trials or --exposure.",
    ),
    "over its trials": Advice(
        "y is {value} at {where}, which is more than its {size:g} trial(s).",
        "Pass Binomial(trials), or use Poisson() for counts that have no upper limit.",
        "Name the column of --trials, or use --noise poisson for counts that have no upper limit.",
    ),
    "count without exposure": Advice(
        "y is {value} at {where}, whose exposure is 0.", "Correct that row, or drop it."
    ),
    "too many counts": Advice(
        "Counts hold rows × features = {numbers:.3g} numbers; the limit is {limit:g}.",
        "Add up the counts of rows that share an x, and their trials or exposure.",
    ),
    "outside": Advice(
        "{rows} outside the domain{where}:",
        "widen the space's domain or drop those rows.",
        "widen --domain, or leave it out.",
    ),
    "zero on a log axis": Advice(
        "x is 0 in {where}, and 0 has no logarithm.",
        "Pass scale=('log', {offset:g}), which takes log₁₀(x + {offset:g}).",
        "Pass --log-offset {offset:g}, which takes log₁₀(x + {offset:g}).",
    ),
    "negative on a log axis": Advice(
        "x is not above 0 in {where}, and so has no logarithm.",
        "Drop those rows, or use a linear scale.",
        "Leave them out with --crop, or drop --log-x.",
    ),
    "domain on a log axis": Advice(
        "The domain starts at {start:g}, which has no logarithm.",
        "Start it above 0; or if x can be 0, pass scale=('log', offset) for log₁₀(x + offset).",
        "Start --domain above 0; or if x can be 0, pass --log-offset C for log₁₀(x + C).",
    ),
    "invalid setting": Advice(
        "A traced parameter is out of range.",
        "Check that each is positive, the bandwidth is within its limit and the density is above "
        "min_density.",
    ),
    "overflow": Advice(
        "The arithmetic overflowed.",
        "Use float64, or check the scales of x and y.",
        "Check the scales of x and y.",
    ),
    "contradiction": Advice(
        _CONTRADICTION + ": no curve of the space fits them.",
        "Allow a larger space (amplitude, cutoff or norm_bound), or more noise, or a memory in it.",
        "Allow a larger space (--amplitude, --cutoff or --norm-bound), or more noise, or a "
        "--memory in it.",
    ),
    "out of range": Advice(
        _CONTRADICTION + ": y runs from about {low:.3g} to {high:.3g}, and the curve is to stay "
        "within {center:.15g} ± {scale:.15g}.",
        "Correct center and {size}.",
        "Correct --center and --{flag}.",
    ),
    "small scale": Advice(
        _CONTRADICTION + ": neighbouring rows show noise of standard deviation about {seen:.2g}, "
        "and its scale is given as {stated:g}.",
        "Raise the scale of SubGaussian, which is not a variance, or use Gaussian().",
        "Raise --scale, which is not a variance, or use --noise gaussian without it.",
    ),
    "small limit": Advice(
        _CONTRADICTION + ": neighbouring rows show noise of standard deviation about {seen:.2g}, "
        "and no error is to pass {stated:g}.",
        "Use Bounded with a limit above the largest error, or Symmetric().",
        "Use --noise bounded with a --limit above the largest error, or --noise symmetric.",
    ),
    "shape": Advice(
        _CONTRADICTION + ": for a curve that {assumption}, y is {found}.",
        "Assume less of the shape, or check the noise model.",
    ),
    "least bound": Advice(
        "The data need a {name} of {wanted} somewhere.",
        "Widen {name} past that, to what you know of the curve.",
        "Widen --{name} past that, to what you know of the curve.",
    ),
    "too long": Advice(
        "A space this long is fitted only in windows.",
        "That needs fit, and Direct() with Symmetric, clusters, Robust, Gaussian or SubGaussian.",
        "That needs --method direct, with --noise symmetric, robust, gaussian or sub-gaussian.",
    ),
    "too many rows": Advice(
        "This noise model holds rows × features = {numbers:.3g} numbers; the limit is {limit:g}.",
        "Use Symmetric(), or fewer rows.",
        "Use --noise symmetric, or fewer rows.",
    ),
    # Why the guarantee may not hold.
    "wave above cutoff": Advice(
        _WAVE,
        "Raise the cutoff (shorten the period) past it.",
        "Raise --cutoff (shorten --period) past it.",
    ),
    "wave above eta": Advice(
        _WAVE,
        "Raise eta past 2π times that frequency.",
        "Raise --eta past 2π times that frequency.",
    ),
    "wave above harmonics": Advice(
        _WAVE,
        "Raise harmonics past that frequency times the period.",
        "Raise --harmonics past that frequency times the cycle.",
    ),
    "wave outside bands": Advice(
        _WAVE, "Add a band around it.", "Add a band around it to --bands."
    ),
    "wave below lengthscale": Advice(
        _WAVE,
        "Shorten the kernel's lengthscale, or raise norm_bound.",
        "Shorten --lengthscale, or raise --norm-bound.",
    ),
    "missed feature": Advice(
        "{count:,} consecutive rows, from x = {start} to {end}, lie {side} the band by up to "
        "{size:.3g}, which is far more than the noise explains.",
        "If that is a peak or a step of the true curve, allow for it with a higher cutoff, more "
        "knots or a weaker shape. If those rows are faulty, leave them out.",
        "If that is a peak or a step of the true curve, allow for it with a higher --cutoff, more "
        "--knots or a weaker --shape. If those rows are faulty, leave them out.",
    ),
    "correlation": Advice(
        _CORRELATION,
        "If it is symmetric, use Correlated with the distance over which it lasts, which looks "
        "like memory={argument}.",
        "If it is symmetric, use --noise correlated with the distance over which it lasts, which "
        "looks like --memory {length}.",
    ),
    "longer memory": Advice(
        _CORRELATION,
        "It lasts beyond the memory that was assumed: try memory={argument}.",
        "It lasts beyond the memory that was assumed: try --memory {length}.",
    ),
    "correlated counts": Advice(
        _CORRELATION,
        "Large counts have nearly symmetric noise: fit their rates with Correlated({argument}).",
        "Large counts have nearly symmetric noise: fit their rates with --noise correlated "
        "--memory {length}.",
    ),
    "correlation in space": Advice(
        _CORRELATION,
        "Label the rows that share their noise, for Invariant(SignFlips(clusters)).",
        "Label the rows that share their noise in a column, for --noise symmetric --groups.",
    ),
    "overdispersed counts": Advice(
        "neighbouring rows vary {ratio:.1f} times as much as such counts can. Unless the curve "
        "bends that sharply, the band is too narrow.",
        "Use NegativeBinomial({dispersion:g}), with the same exposure.",
        "Use --noise negative-binomial --dispersion {dispersion:g}.",
    ),
    "overdispersion": Advice(
        "neighbouring rows vary {ratio:.1f} times as much as such counts can. Unless the curve "
        "bends that sharply, the band is too narrow.",
        "Fit the rates with Quantile(0.5), which holds their median whatever their spread.",
        "Fit the rates with --noise quantile, which holds their median whatever their spread.",
    ),
    "skew": Advice(
        "{seen}.",
        "Use Exchangeable(std_bound), with a bound on the standard deviation of {noise}, which "
        "looks like {deviation:.2g}.",
        "Use --noise exchangeable, with a --std-bound on the standard deviation of {noise}, which "
        "looks like {deviation:.2g}.",
    ),
    "unequal spread": Advice("{seen}.", "Use Symmetric().", "Use --noise symmetric."),
    "unequal spread, few rows": Advice(
        "the noise's size varies about {ratio:.1f}-fold along x, so the band is too narrow where "
        "the noise is largest.",
        "If it grows with y, fit log y. If you know how it varies, pass weights. Symmetric() "
        "allows any spread, but needs many more rows.",
        "If it grows with y, fit a column of log y. If you know how it varies, pass --weights. "
        "--noise symmetric allows any spread, but needs many more rows.",
    ),
    "heavy tails": Advice("{seen}.", "Use Robust().", "Use --noise robust."),
    "two outcomes": Advice(
        "{seen}, as y takes only two values.",
        "Write them as 0 and 1, and use Binomial().",
        "Write them as 0 and 1, and use --noise binomial.",
    ),
    "counts": Advice(
        "{seen}, as y looks like small counts.",
        "Use Poisson(), or Binomial(trials) if they are out of a number of trials.",
        "Use --noise poisson, or name the column of --trials if they are out of a number.",
    ),
    "whole numbers": Advice(
        "y holds only whole numbers from 0 up.",
        "If they are counts, use --noise poisson (with --exposure COL), or --trials COL for "
        "successes among trials.",
    ),
    "median of few values": Advice(
        "y takes only {count} values, so its median moves in steps, and this band need not hold "
        "its mean.",
        "For the mean, if y cannot leave the range from {low:g} to {high:g}, use "
        "SubGaussian({scale:g}).",
        "For the mean, if y cannot leave the range from {low:g} to {high:g}, use --noise "
        "sub-gaussian --scale {scale:g}.",
    ),
    "unused weights": Advice(_UNUSED_WEIGHTS, "Drop them."),
    "unused weights, of a centre": Advice(
        _UNUSED_WEIGHTS,
        "Drop them; or if they are precisions and the noise is Gaussian, use Gaussian().",
        "Drop them; or if they are precisions and the noise is Gaussian, use --noise gaussian.",
    ),
    "relative errors": Advice(
        "The errors of --yerr count only relative to each other, and the noise's size comes from "
        "the scatter of y.",
        _STATED_ERRORS,
    ),
    "unused errors": Advice("This band takes no account of --yerr.", _STATED_ERRORS),
    "skew and spread": Advice(
        "{seen}. The noise is neither symmetric nor alike in all rows.",
        "If y cannot leave a range of length L, use SubGaussian(L / 2).",
        "If y cannot leave a range of length L, use --noise sub-gaussian with L/2 as --scale.",
    ),
    "proportional noise": Advice(
        "{seen}. The noise is skewed, and not alike in all rows.",
        "Fit log y: if its noise is symmetric, exp of that band holds the median of y.",
        "Fit a column of log y: if its noise is symmetric, exp of that band holds the median of y.",
    ),
    "skewed runs": Advice(
        "the {runs} have a longer tail {side} their centre, so the band may miss their mean.",
        "Use Quantile() for a band on their median, or fit a transform of y that is symmetric, "
        "such as its logarithm.",
        "Use --quantile 0.5 for a band on their median, or fit a transform of y that is symmetric, "
        "such as its logarithm.",
    ),
    "informative drop-out": Advice(
        "{runs} with {side} values are more often missing at the next point, so those that remain "
        "are not typical.",
        "Fit only the x before runs drop out. Or, if a missing value means a failure, fill in the "
        "worst score and use Quantile().",
        "Use --crop to fit only the x before runs drop out. Or, if a missing value means a "
        "failure, fill in the worst score and use --quantile 0.5.",
    ),
    "outlying runs": Advice(
        "{count} of the {runs} lie far from the others. Symmetric heavy tails can do that. But if "
        "runs fail in one direction only, the band may miss their mean.",
        "If these (at index {places}) failed, use Quantile() for a band on the median.",
        "If these failed, use --quantile 0.5 for a band on the median.",
    ),
    "labels": Advice(
        "The column(s) {names} look like labels, and were not used.",
        "Rows of one run or subject are not independent, and pooling them gives too narrow a band: "
        "for such labels pass {flag}, and no flag for the curve. For groups, pass --by.",
    ),
    "labels, in another layout": Advice(
        "The column(s) {names} look like labels, and were not used.",
        "If they mark runs or subjects, this band is too narrow. {flag} allows for that, but needs "
        "one --y of single measurements, and no weights or flags for the curve. For groups, pass "
        "--by.",
    ),
    "labels in a regression": Advice(
        "The column(s) {names} look like labels, and were not used.",
        "For a covariate, pass {flag}. For subjects or runs, whose rows share their "
        "noise, use --groups.",
    ),
    "calendar": Advice(
        "x looks like dates written as YYYYMMDD, which is not an even axis.",
        "If it is, convert it to dates.",
        "If it is, pass --date-format %Y%m%d.",
    ),
    "uneven inputs": Advice(
        "{method} assumes that x is uniform on the domain, and it plainly is not, so the "
        "guarantee does not hold.",
        "Use Direct(), or pass the density.",
        "Use --method direct.",
    ),
    "removed rows": Advice(
        "{method} assumes that the rows in use have the stated density of x. If which rows have "
        "weight 0 depends on x, the guarantee does not hold.",
        "Use Direct(); or if they are missing at random, leave them out of x and y.",
        "Use --method direct; or if they are missing at random, leave them out of the file.",
    ),
    "beyond values": Advice(
        "y runs from about {low:.3g} to {high:.3g}, beyond its stated values, where the band is "
        "only those limits.",
        "Correct values.",
        "Correct --values.",
    ),
    "mark": Advice(
        _FAR,
        "If {value} marks no value, drop those rows.",
        "If {value} marks no value, pass --missing {value}.",
    ),
    "far rows": Advice(
        _FAR,
        "If they are right, check center and {size}.",
        "If they are right, check --center and --{flag}.",
    ),
    # Why the band is not narrower.
    "few rows": Advice(_FEW_ROWS, "Collect more, or use a smoother space if the curve allows."),
    "few rows for any noise": Advice(
        _FEW_ROWS,
        "Collect more, use a smoother space if the curve allows, or Gaussian() if the noise is.",
        "Collect more, use a smoother space if the curve allows, or --noise gaussian if it is.",
    ),
    "unbounded": Advice(
        "On {share:.0%} of the range of x one side of the band is infinite.",
        "Known limits would close it: Shape(..., values=(low, high)).",
        "Known limits would close it: --values LOW HIGH.",
    ),
    "few signs": Advice(
        "There are only {rows} rows, and a stretch needs about ten for its signs to say anything.",
        "If the noise is Gaussian of one size, Gaussian() needs fewer.",
        "If the noise is Gaussian of one size, --noise gaussian needs fewer.",
    ),
    "few replicates": Advice(
        _FEW_REPLICATES + " They support a confidence of {supported:g}.",
        "Pass confidence={supported:g}; " + _TWO_RUNS.format("Gaussian()"),
        "Pass --confidence {supported:g}; " + _TWO_RUNS.format("--noise gaussian"),
    ),
    "very few replicates": Advice(
        _FEW_REPLICATES,
        *_MORE_RUNS,
    ),
    "few degrees of freedom": Advice(
        "With {count} replicates the spread is estimated from {freedom} degree(s) of freedom. To "
        "hold at {points:,} point(s), the band must reach {now:,.1f} standard errors to each side.",
        "Two more replicates in each group would make that {later:.1f}. For one planned question, "
        "band.pointwise() is much narrower.",
        "Two more replicates in each group would make that {later:.1f}. For one planned question, "
        "--pointwise is much narrower.",
    ),
    "drop-out": Advice(
        "At {share:.0%} of the points too few replicates have a value, or their values are too "
        "coarse, and the band is infinite.",
        *_MORE_RUNS,
    ),
    "gap": Advice("There is a gap in x from {start} to {end}.", "Measure there."),
    "outliers": Advice(
        "Outliers or heavy tails make the noise about {excess:,.1f} times as large as most rows "
        "suggest.",
        "Robust() assumes only symmetry too, and should give a narrower band.",
        "--noise robust assumes only symmetry too, and should give a narrower band.",
    ),
    "few clusters": Advice(
        "There are only {count} cluster(s), and each counts as one observation. This confidence "
        "and this space need about {needed}, or the band stays near the space's own bounds.",
        "Use smaller clusters, if those are still independent.",
        "Use smaller groups, if those are still independent.",
    ),
    "few blocks": Advice(
        "The memory leaves {count} independent block(s) of rows, and each counts as one "
        "observation. This space needs about {needed}.",
        "Collect a longer record, or state a shorter memory if the noise allows.",
    ),
    "unknown level": Advice(
        "The level is unknown: exchangeable noise can hide any constant, so only the space bounds "
        "it.",
        "Pass std_bound, or use band.difference, which needs no level.",
        "Pass --std-bound.",
    ),
    "first d": Advice(
        "Perturbing only the first d residuals, as the paper prints it, leaves the ellipsoid "
        "unbounded, so the band is the space's own.",
        "Use perturb='all'.",
        "Use --perturb all.",
    ),
    "paper's method": Advice(
        "{method} follows the paper.", "Direct() is narrower.", "--method direct is narrower."
    ),
    "same labels": Advice(
        "Both groups have replicates labelled {labels}, and the comparison takes the groups as "
        "independent.",
        "If those are the same subjects or seeds, pass paired=True; if not, paired=False.",
        "If those are the same subjects or seeds, add --paired; if not, --no-paired.",
    ),
    "averaged": Advice(
        "Up to {count:,} rows of one replicate share an x, and were averaged. That is right for "
        "repeated trials of one subject, and wrong if one label stands for several subjects.",
        "In that case pass the subjects as ids.",
        "In that case name the column of subjects in --replicates.",
    ),
    "full": Advice(
        "Traced updates left out {count:,} row(s) for lack of capacity.", "Start with more."
    ),
    "rejected": Advice(
        "Traced updates left out {count:,} row(s) as not finite or outside the domain.",
        "Check the inputs.",
    ),
}


def advise(name: str, /, **facts: Any) -> str:
    """The complaint and its cure, in the words of Python or of the command."""
    complaint, python, flags = ADVICE[name]
    return f"{complaint} {flags if flags and IN_COMMAND.get() else python}".format(**facts)
