"""The cooling-curve method.

The fit takes the longest fall at one rate, down to 15% of the first excess temperature, and so leaves out still air
before the blower, a shutter's step and the tail. The decay rate is a regression in each pixel. Before the correction
for thickness it is blurred by e / √6, as the surface overstates the conduction under a narrow peak. The picture's
border is the fin's insulated edge or a cut through it, whichever keeps h the same in both halves of the cooling.

The uncertainty covers noise, smoothing, unseen pixels, model error, and any change of h between those halves, which is
how a wrong air temperature shows. That test is weak in a short cooling.
"""
