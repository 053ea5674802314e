"""Where each public data set comes from."""

from typing import NamedTuple


class Origin(NamedTuple):
    """Files at one commit of a GitHub repository: git's blob hash by path."""

    repository: str
    commit: str
    licence: str
    files: dict[str, str]


_IMPERIAL = "MIT, Imperial College of Science, Technology and Medicine"
_SEVERITY = "src/severity_parsed_data/outputs"
_DELAY = "src/vaccine_delay_fits_data/data"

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
}
