ptf ~
transmissivity ~ trans        ~ m2/d
storativity    ~ stor         ~
rate           ~ rate         ~ m3/d
