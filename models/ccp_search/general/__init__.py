"""The general model of Arcidiacono, Gyetvai, Maurel and Jardim (2023), §2 and §3."""
