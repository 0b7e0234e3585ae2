-- Wireshark 4.0 has Lua 5.2 and later releases 5.4, so only what all versions share is allowed.
std = "min"
max_line_length = 100
read_globals = {
    "DissectorTable", "ENC_UTF_8", "Field", "Proto", "ProtoExpert", "ProtoField",
    "base", "bit", "expert", "wtap_encaps",
}
