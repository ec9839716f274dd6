"""TDLDA and MOM, on the same integrals and grid."""
