"""How closely the two sides of a claim can be expected to agree, by the way that they are computed."""

ROUNDING = 1e-12  # sums and products of the data
FACTORISED = 1e-9  # eigenvectors, inverses and responses of small matrices
SOLVED = 1e-6  # anything that holds a solver's answer, or the square root of a Gramian
COMPOUNDED = 1e-5  # several such steps in a row, or a singular equation
PLAINLY_WRONG = 1e-3  # a printed form is refuted only by a difference that a reader can check by hand
FOUR_DECIMALS = 5e-5  # half a unit of the survey's last printed digit
