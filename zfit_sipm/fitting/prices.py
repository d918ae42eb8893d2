"""What each special explanation must earn. Prices are in -ln L, so each is the logarithm of prior odds."""

#: A row that loses by less than this is not ruled out: the odds are 55 to 1.
RULED_OUT = 4.0
#: For jitter, Landau light or empty triggers. Each changes what λ and θ mean, so it must show at nearly four
#: standard deviations. Under NEIGHBOURS + RULED_OUT: jitter can pass for a finite number of neighbours.
OTHER_LIGHT = 7.0
#: The first peak is the photoelectron that fired the trigger. Under RULED_OUT: light with λ = θ is as rare.
SELF_TRIGGER = 3.0
#: The paper's law of cross-talk wins a tie, and the errors then cover the other.
NEIGHBOURS = 3.5
#: The pedestal has a place and a width of its own. As much as a threshold, which can give it both.
PULSE_HEIGHTS = 10.0
#: Earlier pulses subtract charge. That moves the pedestal, so tails of the noise win a near tie.
UNDERSHOOT = 7.0
#: Most DAQs make their charges positive.
NEGATIVE = 1.0
#: A threshold has removed events. Any spectrum can be read so, and chance alone must not make that a rival.
THRESHOLD = 10.0
#: For each photoelectron above the first, since high thresholds are rare.
HIGH_THRESHOLD = 2.5
#: For each e-fold by which a hidden pedestal is narrower than 0.4 times the first peak that is seen.
NARROW_PEDESTAL = 2.0
#: Events before the first peak are foreign to the sensor.
FOREIGN = 10.0
#: The first bin holds all that the ADC clipped or the DAQ suppressed.
CLIPPED = 3.0
#: The axis, or the ADC's range, ends before the spectrum does.
CUT_SHORT = 6.0
#: Many DAQs subtract their baseline, so a pedestal at zero earns this. It outweighs a threshold that hides one peak.
AT_ZERO = 12.0
#: In gains, the distance that counts as at zero.
NEAR_ZERO = 0.15
#: A fit that is further behind can be no rival, even at zero.
REACH = RULED_OUT + AT_ZERO
#: In gains, the width at which a soft threshold's fit starts.
USUAL_SOFTNESS = 0.15
