"""Where each public data set comes from."""

import datetime
from typing import NamedTuple


class Bundle(NamedTuple):
    """Many small files for a subfolder, with the SHA-256 of their blob hashes joined in order."""

    folder: str
    paths: tuple[str, ...]
    digest: str


class Origin(NamedTuple):
    """Files at one commit of a GitHub repository: git's blob hash by path."""

    repository: str
    commit: str
    licence: str
    files: dict[str, str]
    bundles: tuple[Bundle, ...] = ()


_IMPERIAL = "MIT, Imperial College of Science, Technology and Medicine"
_SEVERITY = "src/severity_parsed_data/outputs"
_DELAY = "src/vaccine_delay_fits_data/data"
_RATIOS = "contact_mats/google_mobility_relative_matrices_20230127_timeuse_household"
_WEEKS = [datetime.date(2020, 2, 3) + datetime.timedelta(weeks=n) for n in range(178)]

DATA_SETS: dict[str, tuple[Origin, ...]] = {
    "england": (
        Origin(
            "mrc-ide/sarscov2-severity-england",
            "b9ddafc2333ba2ba22b29ece04e2f8a6d1771661",
            _IMPERIAL,
            {
                f"{_SEVERITY}/england_region_data.csv": "aed2e5b0f9f08bac399a8e03b0359e54161100d9",
                f"{_SEVERITY}/serology_for_inference.csv": (
                    "b13a969261a6f9a6fe817f6780c804ced2edd446"
                ),
                f"{_SEVERITY}/data_vaccination.csv": "dda3c74236f68fcb8c302272fbf6abcff41debbf",
            },
        ),
        Origin(
            "mrc-ide/sarscov2-vaccine-delay",
            "9aa91d09b50ffcd1a579bdbe4d5d882338af4648",
            _IMPERIAL,
            {
                f"{_DELAY}/uk_rtm.csv": "a76d3c311d7501bcdc06ee91c20218b0204bab36",
                f"{_DELAY}/serology.csv": "2068be8211be4eb302d303c9e04e7b6c5ea339b6",
            },
        ),
        Origin(
            "mrc-ide/sircovid",
            "58a2335e69100376f547a59896a4bb4cfcac617e",
            f"{_IMPERIAL}; populations are ONS mid-2020 estimates, Open Government Licence v3",
            {
                "inst/extdata/population.csv": "b82693cfb02bd83051a4329e799152ff3fbab33c",
                "inst/extdata/carehomes.csv": "0fe2ca0c8fc66eec5c47643bbd62c22473d87f0b",
            },
        ),
        Origin(
            "epiforecasts/socialmixr",
            "4302f818688fa9017765b89b6b298538e99b6744",
            "MIT; the survey is POLYMOD (Mossong et al., PLoS Medicine 2008)",
            {"data/polymod.rda": "789dd8dffa63cc05fc40595bddb3c4c7651bc889"},
        ),
    ),
    "warwick": (
        Origin(
            "sammoore25/"
            "Vaccination-and-Non-Pharmaceutical-Interventions-a-mathematical-modelling-study",
            "85d3a301a90f46c7d65e88cd7c0a3371e48e8465",
            "GPL-3.0 (https://www.gnu.org/licenses/gpl-3.0.txt); pass that on with the files",
            {
                "Distributions2.mat": "f2fe8b3866f2aed68717ec6bbccc2cb1dc8e5933",
                "Probabilities.mat": "603846fc9507d03925772e1dc1a00c62dc6adcc2",
                "Regional_PP.mat": "4d21ca04fc426c975e882748b442ad5c2eff9b87",
                "Starting_Data.mat": "5a299f04052f6ae1c83cd46c71037b11418d4c26",
                "parameter_set.mat": "88ccf82cd091719303f7bc83f6a6e6630dba2f2c",
            },
        ),
    ),
    "realtime": (
        Origin(
            "MRCBSU/real-time-mcmc",
            "c709c0b27b648fac52d7283b524d71ac734f07d9",
            "none is stated; populations are ONS mid-2018 estimates, Open Government Licence. For "
            "the matrices, cite van Leeuwen et al., Stat Methods Med Res 31, 1704 (2022)",
            {
                "contact_mats/england_8ag_contact20230127_timeuse_household.txt": (
                    "d72d33c6e588305f834cf87bf8047ccc0008ad12"
                ),
                "data/population/pop_long_nhsrlo_2018_syoa.csv": (
                    "0d56c00b81ad0f426f002f93edfc57065c314261"
                ),
            },
            (
                Bundle(
                    "contact_ratios/england",
                    tuple(f"{_RATIOS}/England{week}all.csv" for week in _WEEKS),
                    "a1ada04327c023a5e1221fbfe86fb05aaee35526f547ba766419f9fd310c5a3d",
                ),
            ),
        ),
    ),
}
