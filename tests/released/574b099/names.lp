\ drccp-ir: method robust, inner
\ name end_grain = "end grain"
\ name pine_1_2_ = "pine[1,2]"
Maximize
 objective: + 4.0 oak + 5.0 end_grain
 + 3.0 pine_1_2_ + 0.0 _c0_norm_0
 + 0.0 _c0_gradient_0
Subject To
 _linear_0: + 1.0 oak + 1.0 pine_1_2_ >= 0.5
 _c0_size_0: + 1.0 _c0_norm_0 + 1.0 oak >= 0.0
 _c0_size_1: + 1.0 _c0_norm_0 + 1.0 end_grain >= 0.0
 _c0_size_2: + 1.0 _c0_norm_0 + 1.0 pine_1_2_ >= 0.0
 _c0_size_3: + 1.0 _c0_norm_0 + 1.0 _c0_gradient_0 >= 0.0
 _c0_size_4: + 1.0 _c0_norm_0 - 1.0 oak >= 0.0
 _c0_size_5: + 1.0 _c0_norm_0 - 1.0 end_grain >= 0.0
 _c0_size_6: + 1.0 _c0_norm_0 - 1.0 pine_1_2_ >= 0.0
 _c0_size_7: + 1.0 _c0_norm_0 - 1.0 _c0_gradient_0 >= 0.0
 _c0_sample_0: - 0.6325 oak - 0.74125 end_grain
 - 0.54 pine_1_2_ - 0.012499999999999997 _c0_norm_0 >= -1.88125
 _c0_sample_1: - 0.59125 oak - 0.7725 end_grain
 - 0.58125 pine_1_2_ - 0.012499999999999997 _c0_norm_0 >= -1.93375
 _c0_sample_2: - 0.58125 oak - 0.67125 end_grain
 - 0.46125 pine_1_2_ - 0.012499999999999997 _c0_norm_0 >= -1.8775
 _c0_sample_3: - 0.48 oak - 0.73625 end_grain
 - 0.4225 pine_1_2_ - 0.012499999999999997 _c0_norm_0 >= -1.82875
 _c0_sample_4: - 0.59125 oak - 0.73 end_grain
 - 0.52625 pine_1_2_ - 0.012499999999999997 _c0_norm_0 >= -1.94
 _c0_sample_5: - 0.6175 oak - 0.835 end_grain
 - 0.45875 pine_1_2_ - 0.012499999999999997 _c0_norm_0 >= -1.8975
 _c0_sample_6: - 0.68125 oak - 0.75625 end_grain
 - 0.45375 pine_1_2_ - 0.012499999999999997 _c0_norm_0 >= -1.8175
 _c0_sample_7: - 0.59625 oak - 0.76375 end_grain
 - 0.4375 pine_1_2_ - 0.012499999999999997 _c0_norm_0 >= -1.8625
 _c0_sample_8: - 0.615 oak - 0.78375 end_grain
 - 0.51375 pine_1_2_ - 0.012499999999999997 _c0_norm_0 >= -1.8975
 _c0_sample_9: - 0.58375 oak - 0.7425 end_grain
 - 0.54875 pine_1_2_ - 0.012499999999999997 _c0_norm_0 >= -1.96875
 _c0_sample_10: - 0.54625 oak - 0.845 end_grain
 - 0.58375 pine_1_2_ - 0.012499999999999997 _c0_norm_0 >= -1.92375
 _c0_sample_11: - 0.64125 oak - 0.73 end_grain
 - 0.59125 pine_1_2_ - 0.012499999999999997 _c0_norm_0 >= -1.9975
Bounds
 0.0 <= oak <= 1.0
 0.0 <= end_grain <= 1.0
 0.0 <= pine_1_2_ <= 2.0
 _c0_gradient_0 = 1.0
End
