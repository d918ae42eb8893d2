"""Print the gain of each channel in a file.

python examples/print_gains.py FILE
"""

import sys

import zfit_sipm

for channel, spectrum in zfit_sipm.read_spectra(sys.argv[1]).items():
    result = zfit_sipm.fit(spectrum)
    gain = f"{result.values['gain']:.2f} ± {result.errors['gain']:.2f}" if result.valid else "no gain"
    print(channel, gain, *result.flags)
