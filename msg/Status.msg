# What was proved about a set.

uint8 INVALID=0    # the input was refused; nothing is claimed
uint8 BOUNDED=1    # a verified finite enclosure
uint8 UNBOUNDED=2  # no finite bound was proved in some direction; what is given still holds
uint8 EMPTY=3      # proved: nothing agrees with the data and their bounds

uint8 code
string reason      # for people to read; may be empty with BOUNDED
