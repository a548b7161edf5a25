from triblue.survey import SurveyedPair as SurveyedPair  # FORWARD
from triblue.survey import survey_pair as survey_pair  # FORWARD
