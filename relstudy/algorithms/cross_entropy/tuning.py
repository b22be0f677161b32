"""These are the tuned numbers of the cross-entropy method. An `effort` below or above 1 scales its calls."""

from relstudy.algorithms import Rule

# ---- Reaching failure by levels of g

# Each proposal is fitted to this share of a level's samples. The search for failure ends at the smallest probability.
# If `often_invalid` of plain samples are invalid, a fitted proposal would mostly aim at where the model breaks.
LEVELS = Rule(elite=0.1, most=40, smallest=1e-25, often_invalid=0.007)

# ---- Finding failures by the sign of g

# The standard deviations of inflated samples range from β/`narrow` to β/`wide`, and they number `per_beta_squared`·β².
INFLATED = Rule(narrow=2.3, wide=1.3, per_beta_squared=100, least_beta=1.5, most_beta=5.5)
# Without a guess of pf, the standard deviations go from below 1, for failure near the origin, to what finds β = 20.
WITHOUT_A_GUESS = Rule(sds=(0.4, 8.0), samples=1500, rounds=8, beta=6)
# The more variables, the more chains it takes to tell two regions apart. To bound the memory, the chains and the
# starts that a round keeps for them number at most one in so many of the largest round.
CHAINS = Rule(count=40, fewest=8, grow_from_variables=80, most_growth=3, one_in_a_round=7)
# A chain at distance β takes steps of about 1/β, and with more variables it starts further from where it should be.
CHAIN_LENGTH = Rule(variables_per_beta_squared=3, most_per_beta_squared=4, shortest=20, longest=120)
# The steps turn by an angle that adapts to this acceptance.
CHAIN_STEPS = Rule(first_angle=0.6, acceptance=0.35)
# With many variables, drawing a share of them afresh now and then frees those that failure does not depend on.
REDRAW = Rule(above_variables=8, every=4, share=0.3)
# The last third of each chain is kept, thinned to every twelfth of its length.
KEPT_STATES = Rule(last_one_in=3, spaced_one_in=12)
# Where most regions were met by only a chain or two, others were not met at all. So a larger search follows.
SECOND_SEARCH = Rule(above_variables=3, above_regions=8, chains_per_region=4, effort=3)

# ---- Fitting

# k-means starts from a piece for so many points. The least variance is above 1, since the proposals were widened.
CLUSTERS = Rule(most=64, points_per_piece=5, sweeps=4, least_variance=1.2)
# A region with less of the probability is dropped. The others' shares follow this power of their probabilities, since
# the lesser ones would otherwise rest on too few points. A region that lies `outskirt` of the way to a heavier
# region's mean is taken for a part of that one.
REGIONS = Rule(negligible=1e-4, power=0.6, outskirt=0.7)
# This share of each region's samples comes from a widened normal, which bounds the weights. The cost of widening
# multiplies over the variables, so the margin falls with the root of their number.
WIDENED = Rule(share=0.4, margin=0.4)
# One normal over all regions catches the failures between them. It gets more if many are pieces of a curved one.
OVER_ALL_REGIONS = Rule(share=0.1, extra_share=0.7)
# Weights are tempered, by this power at a time, until they are worth this share of the points, or enough for the fit.
TEMPERING = Rule(power=0.8, share=0.25, enough=40, enough_per_variable=4)
# So many imagined points of unit variance keep a few real ones from giving a degenerate normal.
PRIOR_POINTS = 2.0
# A common variance must differ from 1 by so many standard errors. Correlation is fitted only with few variables for
# each point, and only where an eigenvalue lies this far outside the range that noise gives.
SIGNIFICANT = Rule(standard_errors=3, variables_per_point=0.5, eigenvalue_margin=1.1)

# ---- Training

# A mean fitted to n points multiplies the weights' variance by about exp(dim/n), so a round grows with the variables. A
# region that gets only a few samples is lost among its neighbours. A round takes at most one in so many calls left.
ROUNDS = Rule(samples=800, per_variable=15, per_region=100, one_in=4, growth=1.4, most=7)
# So that time and memory grow only linearly with the variables, no more numbers than this are drawn at once, unless
# those would be fewer samples than this.
ROUND_SIZE = Rule(numbers=4_000_000, samples=1500)
# Training ends once a round has so many effective failures, and its variance has stalled or costs only a few rounds.
TRAINED = Rule(effective=40.0, stalled=0.7, rounds_of_sampling=4)
# The method `cross_entropy` trains for this c.o.v., whatever its budget, so that raising `samples` keeps the proposal.
# Its training usually costs so many rounds of the first size, and may cost so many. Among more than a few variables it
# may take some calls more, which a thorough validation needs. Under max_evals it gets a share of the calls left.
TRAINING = Rule(cov=0.05, usual_rounds=8, most_rounds=50, thorough_calls=30_000, share_of_limit=0.7)

# ---- Tangents

# A fit is mostly noise above so many variables, or if the search by sign met more regions. One that is under way ends
# when it has more pieces. Tangents are tried then.
TOO_MANY_TO_FIT = Rule(variables=200, regions=6, pieces=8)
# A gradient takes this step. A failure is covered if it weighs at most 1/`covered` times as much as one on a tangent's
# edge, and lost from 1/`lost` times. Gradients may take this share of the calls left. A round of so many samples then
# measures their proposal.
TANGENTS = Rule(step=0.05, covered=0.25, lost=0.001, share_of_calls=0.6, round=1500)
# So many samples along a gradient, up to this distance, find the edge of the failures. A gradient is discarded if its
# plane or its point lies further off than the offset.
LINE = Rule(samples=60, reach=11.0, most_offset=3.0)
# A direction from the mean of failures has only the variables that stand out so far.
STANDS_OUT = 1.5
# Gradients end after so many in a row found nothing. They are given up if, after so many, their pace shows that the
# calls will not suffice, or if they have spent the calls and left this share of the failures uncovered.
GIVING_UP = Rule(in_vain=2, after=8, share_left=0.05)
# So many failures are tried with their most unusual variable exchanged for another.
EXCHANGES = 500
# A fit misses a region if it gives a failure so many times the weight pf, and the tangent there has the least share of
# pf. So many such failures are tried. The fit is dropped if it misses many regions, or in the end this share of pf.
DOUBTED = Rule(weight=300.0, least_share=0.0005, tries=5, many=3, share=0.005)
# From so many regions on, rounds of scattered samples seek more, so widely that a region lies so many sds away. Their
# failures get tangents, some at once, while those add the least gain to pf. A round that gained more calls for another.
SCATTERED = Rule(
    from_regions=4, rounds=4, samples=1500, sds_to_a_region=2.4, at_once=10, least_gain=0.003, round_gain=0.02
)

# ---- Validation

# Validation samples are the failures of a short run of subset simulation. A state of its chains is worth this much.
# Among up to `few_variables` the inflated samples see all round, so a proposal may go without validation.
VALIDATION = Rule(samples=400, fewest_samples=50, p0=0.2, fewest_failures=10, worth=0.12, trials=4, few_variables=10)
# Where many regions were met, others were not. So the run then grows by this effort for each region, up to a limit. It
# cannot vouch for the proposal if the calls left allow less than this share of that.
THOROUGH = Rule(effort_per_region=0.75, most_effort=7.5, least_share=0.4)
# A proposal passes if it needs at most so many times the samples that training suggests, or those of this variance.
PASSED = Rule(factor=2, variance=8)
# A point whose weight is so many times pf would hardly ever be drawn. Together such points must be worth this much.
UNCOVERED = Rule(weight=1000.0, worth=1.5)
# Sampling is planned to leave this share of its c.o.v. unseen, and is not trusted with more than the second share.
UNSEEN = Rule(planned=0.25, tolerated=0.5, most_cov=0.5)
# Weights whose relative variance is above this have a long tail. So many effective samples are then needed to see it.
UNEVEN = Rule(variance=15.0, effective=80)
