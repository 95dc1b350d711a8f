"""An mpmath context of symgrad's own, so that its precision and the user's never meet."""

import mpmath

mp = mpmath.mp.clone()
mp.dps = 15
