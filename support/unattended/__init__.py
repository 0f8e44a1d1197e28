"""A long run of two agents on emulated rtl_tcp servers, with faults and nobody to mend them."""
