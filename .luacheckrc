std = "min"
max_line_length = 110
-- Wireshark's API.
read_globals = {
    "Proto", "ProtoField", "ProtoExpert", "DissectorTable", "Field", "base", "expert",
    "register_postdissector",
}
