"""Split conformal calibration: from a detector's past errors to a disc around each keypoint.

A frame's score is its worst confidence-weighted pixel error. If a new frame is exchangeable with
n scored ones, its score is at most their ⌈(n + 1) · coverage⌉-th smallest with probability
`coverage` or more, and then every one of its keypoints is inside its disc at once.

With a budget of k outliers the score is the (k + 1)-th worst error, and all but k are inside.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from sme_ros.arrays import finite_array, positive_number, whole_number
from sme_ros.status import InputError


@dataclass(frozen=True)
class ConformalBound:
    """With probability `coverage`, all but `max_outliers` of a frame's keypoints are in bounds.

    Attributes:
        score: A keypoint's radius in pixels, times its confidence.
        coverage: The probability, between 0 and 1.
        samples: The number of frames in the calibration set.
        max_outliers: The number of keypoints that each score left out. A pose's bound must
            tolerate as many.
    """

    score: float
    coverage: float
    samples: int
    max_outliers: int = 0

    def __post_init__(self) -> None:
        positive_number(self.score, "a conformal score")
        whole_number(self.max_outliers, "max_outliers")
        _rank(self.coverage, whole_number(self.samples, "the number of samples"))

    @classmethod
    def from_scores(
        cls, scores: ArrayLike, coverage: float, max_outliers: int = 0
    ) -> ConformalBound:
        """Calibrate on one score for each frame.

        Args:
            scores: Each frame's largest confidence × pixel error, after its `max_outliers` worst
                keypoints. An infinite score is a frame that no radius covers.
            coverage: The probability to reach, such as 0.9.
            max_outliers: The number of keypoints that each score left out.

        Returns:
            The calibration.

        Raises:
            InputError: There are too few frames for the coverage, or no radius reaches it.
        """
        ordered = _sorted_scores(scores)
        score = float(ordered[_rank(coverage, len(ordered)) - 1])
        if math.isinf(score):
            raise InputError(
                f"no radius gives a coverage of {coverage:g}: in {np.isinf(ordered).sum()} of "
                f"{len(ordered)} frames the true pose puts a detected keypoint out of the camera's "
                "view. True poses must map the model's frame to the camera's"
            )
        if score == 0:
            text = "there is no error to calibrate: the detections equal the truth"
            if max_outliers:
                text += f", or have no more keypoints than the {max_outliers} that may be wrong"
            raise InputError(text)
        return cls(score, float(coverage), len(ordered), max_outliers)

    def radius(self, confidence: float = 1.0) -> float:
        """Bound the error of one keypoint.

        Args:
            confidence: The detector's confidence in it.

        Returns:
            The radius, in pixels.

        Raises:
            InputError: The confidence is not positive.
        """
        return self.score / positive_number(confidence, "a confidence")


def _sorted_scores(scores: ArrayLike) -> np.ndarray:
    try:
        values = np.asarray(scores, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"scores must be numbers: {error}") from None
    if values.ndim != 1 or not (values >= 0).all():
        raise InputError("scores must be one number a frame, none of them negative or NaN")
    return np.sort(values)


def _rank(coverage: float, samples: int) -> int:
    """⌈(samples + 1) · coverage⌉, for the decimal that was written: 0.9 is exactly 9/10."""
    level = Fraction(repr(float(finite_array(coverage, "coverage", ()))))
    if not 0 < level < 1:
        raise InputError(f"coverage must be between 0 and 1, such as 0.9, not {coverage:g}")
    rank = math.ceil((samples + 1) * level)
    if rank > samples:
        raise InputError(
            f"a coverage of {coverage:g} needs at least {math.ceil(level / (1 - level))} "
            f"calibration frames, and there are {samples}"
        )
    return rank
