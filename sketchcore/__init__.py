"""Streaming sketches on numpy: small summaries of endless data that answer with bounds.

Every sketch has the same verbs: `update` with a value or a batch, `merge`, `to_bytes` and `from_bytes`. A name
means the same in every class:

- `parameters` holds the arguments that a sketch was made with.
- `error` is a relative error, standard or greatest as the class says. `epsilon` holds with probability 1 - `delta`.
- `total` is the sum of all weights, and `volume` is that sum without their signs.
- `byte_limit` caps the room for keys, and `max_bytes` is the most that the whole sketch can take.
- A method takes `confidence` unless its bounds always hold.
"""

from sketchcore.counting.morris import Morris, MorrisPlus, MorrisPlusPlus
from sketchcore.distinct.distinct_sample import DistinctSample
from sketchcore.distinct.distinct_top import DistinctTop
from sketchcore.distinct.flajolet_martin import FlajoletMartin
from sketchcore.distinct.k_minimum_values import KMinimumValues
from sketchcore.distinct.minimum_hash import MinHashFM, MinHashFMPlus, MinHashFMPlusPlus
from sketchcore.distinct.ultraloglog import UltraLogLog
from sketchcore.errors import CounterOverflowError, DamagedError, MismatchError, NewerFormatError, SketchError
from sketchcore.estimate import Estimate, Item
from sketchcore.frequency.count_min import CountMin
from sketchcore.frequency.count_min_heap import CountMinHeap
from sketchcore.frequency.dyadic_count_min import DyadicCountMin
from sketchcore.frequency.median_of_rows import CountMinMedian, CountSketch
from sketchcore.frequency.misra_gries import MisraGries
from sketchcore.histograms.bucket import Box, Bucket
from sketchcore.histograms.equi_depth_histogram import EquiDepthHistogram
from sketchcore.histograms.equi_width_histogram import EquiWidthHistogram
from sketchcore.histograms.multi_dimensional_histogram import MultiDimensionalHistogram
from sketchcore.histograms.v_optimal_histogram import VOptimalHistogram
from sketchcore.moments.ams import AMS
from sketchcore.moments.frequency_moments import FrequencyMoments
from sketchcore.moments.summary import Summary
from sketchcore.quantiles.ddsketch import DDSketch
from sketchcore.samples.entity_sample import EntitySample
from sketchcore.samples.event_sample import EventSample
from sketchcore.samples.priority_sample import PrioritySample
from sketchcore.samples.reservoir_sample import ReservoirSample
from sketchcore.samples.weighted_sample import WeightedSample
from sketchcore.series.haar_wavelet import Coefficient, HaarWavelet
from sketchcore.series.latest_values import LatestValues
from sketchcore.series.power_sums import Missing, PowerSums
from sketchcore.sketch import Sketch
from sketchcore.windows.last_window import LastWindow
from sketchcore.windows.tumbling_window import TumblingWindow

__all__ = [
    "AMS",
    "Box",
    "Bucket",
    "Coefficient",
    "CountMin",
    "CountMinHeap",
    "CountMinMedian",
    "CountSketch",
    "CounterOverflowError",
    "DDSketch",
    "DamagedError",
    "DistinctSample",
    "DistinctTop",
    "DyadicCountMin",
    "EntitySample",
    "EquiDepthHistogram",
    "EquiWidthHistogram",
    "Estimate",
    "EventSample",
    "FlajoletMartin",
    "FrequencyMoments",
    "HaarWavelet",
    "Item",
    "KMinimumValues",
    "LastWindow",
    "LatestValues",
    "MinHashFM",
    "MinHashFMPlus",
    "MinHashFMPlusPlus",
    "MismatchError",
    "MisraGries",
    "Missing",
    "Morris",
    "MorrisPlus",
    "MorrisPlusPlus",
    "MultiDimensionalHistogram",
    "NewerFormatError",
    "PowerSums",
    "PrioritySample",
    "ReservoirSample",
    "Sketch",
    "SketchError",
    "Summary",
    "TumblingWindow",
    "UltraLogLog",
    "VOptimalHistogram",
    "WeightedSample",
]
