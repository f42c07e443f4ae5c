from .channels.formats.reading import read_channel as read_channel
from .channels.hardware.amplifier_files import read_amplifier as read_amplifier
from .channels.hardware.amplifier_fit import fit_amplifier as fit_amplifier
from .channels.hardware.amplifiers import Amplifier as Amplifier
from .channels.hardware.phase_noise import PhaseNoise as PhaseNoise
from .channels.impairing.impairments import impair as impair
from .channels.multipath.channel import Channel as Channel
from .channels.multipath.fading import fade as fade
from .channels.noise import add_noise as add_noise
from .channels.targets import Target as Target
from .iq.reading import open_recording as open_recording
from .iq.recording import Recording as Recording
from .link.detection import demodulate as demodulate
from .link.error_bounds import union_bound as union_bound
from .link.soft_outputs import bit_llrs as bit_llrs
from .modem.receiver.receiver import Packet as Packet, Receiver as Receiver
from .modem.receiver.reception import Reception as Reception, receive as receive
from .modem.spectrum import Spectrum as Spectrum, measure_spectrum as measure_spectrum
from .modem.transmitter import transmit as transmit
from .montecarlo.points import Point as Point
from .montecarlo.results_files import load_results as load_results, merge_results as merge_results
from .paper.report import reproduce as reproduce
from .planning.budget import Budget as Budget, budget as budget
from .planning.comparison.report import compare as compare
from .plots.displacement import plot_displacement as plot_displacement
from .plots.results import plot_results as plot_results
from .plots.sensing import plot_sensing as plot_sensing
from .plots.signals import (
    plot_ambiguity as plot_ambiguity,
    plot_autocorrelation as plot_autocorrelation,
    plot_range_profile as plot_range_profile,
    plot_symbol as plot_symbol,
)
from .plots.spectra import plot_spectrum as plot_spectrum
from .radar.bounds import range_bound as range_bound
from .radar.echoes import radar_echo as radar_echo
from .radar.estimation import RangeEstimate as RangeEstimate, estimate_range as estimate_range
from .radar.motion.estimation import MotionEstimate as MotionEstimate, sense as sense
from .radar.motion.positions import Position as Position, locate as locate
from .radar.motion.scenes import (
    Uncertainties as Uncertainties,
    motion_bound as motion_bound,
    motion_echo as motion_echo,
)
from .radar.profiles import (
    ambiguity as ambiguity,
    autocorrelation as autocorrelation,
    range_profile as range_profile,
)
from .radar.sample_level import Echoes as Echoes
from .sensing.detections import Detection as Detection, TrackedObject as TrackedObject
from .sensing.displacement.measuring import displacement as displacement
from .sensing.displacement.motion import Displacement as Displacement
from .sensing.pictures import RangeDopplerMap as RangeDopplerMap
from .sensing.pipeline import Burst as Burst, Sensing as Sensing
from .sensing.ranging.recordings import range_recordings as range_recordings
from .sensing.ranging.result import Ranging as Ranging
from .sensing.sonar import SonarView as SonarView, sonar as sonar
from .sensing.sources.arrays import sense_channel as sense_channel
from .sensing.sources.packets import sense_packets as sense_packets
from .sensing.sources.recordings import sense_recordings as sense_recordings
from .sensing.sources.response_files import read_response as read_response
from .sensing.sources.traced_scene import sense_scene as sense_scene
from .sensing.tables import load_detections as load_detections, save_detections as save_detections
from .sensing.tracking.tracker import Tracker as Tracker
from .sensing.tracking.tracks import Track as Track, track as track
from .speed.precompiling import compile_kernels as compile_kernels
from .speed.throughput import benchmark as benchmark
from .support.notices import Notice as Notice
from .sweeps.ber import sweep_ber as sweep_ber
from .sweeps.motion import sweep_motion as sweep_motion
from .sweeps.own import sweep as sweep
from .sweeps.packets import sweep_packets as sweep_packets
from .sweeps.pmepr import sweep_pmepr as sweep_pmepr
from .sweeps.range import sweep_range as sweep_range
from .sweeps.separation import sweep_separation as sweep_separation
from .waveform.config import preset as preset, read_config as read_config
from .waveform.counting import count_combinations as count_combinations, max_separation as max_separation
from .waveform.envelope import pmepr_db as pmepr_db
from .waveform.mapping import demap_bits as demap_bits, map_bits as map_bits
from .waveform.modulation import Frames as Frames, Modulation as Modulation
from .waveform.parameters import (
    SPEED_OF_LIGHT as SPEED_OF_LIGHT,
    Waveform as Waveform,
    noise_variance as noise_variance,
)
from .waveform.symbols import (
    chirp_spectra as chirp_spectra,
    from_subcarriers as from_subcarriers,
    modulate as modulate,
    to_subcarriers as to_subcarriers,
)

__version__: str
