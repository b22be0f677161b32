# Like CalculiX, it reads the first 20 characters of a field.
BEGIN { FS = ", " }
{ print $2 >> ENVIRON["CALLS"]; printf "%.17g\n", substr($2, 1, 20) }
