model Drive "A motor turns a load through a flexible shaft, under PID control of the motor's angle"
  parameter Real kp = 2;
  parameter Real ki = 0.5;
  parameter Real kd = 0.3;
  parameter Real motorInertia(unit = "kg.m2") = 0.01;
  parameter Real loadInertia(unit = "kg.m2", min = 0.001) = 0.04;
  final parameter Real totalInertia(unit = "kg.m2") = motorInertia + loadInertia;
  parameter Real stiffness(unit = "N.m/rad") = 30;
  parameter Real friction(unit = "N.m.s/rad") = 0.1;
  parameter Real lag(unit = "s") = 0.01 "Of the current loop";

  input Real target(unit = "rad", start = 0);
  input Real disturbance(unit = "N.m", start = 0) "A torque on the load";
  input Real wiggle(unit = "N.m", start = 0) "Added to the command, to measure the loop";
  output Real command(unit = "N.m") "What the current loop is asked for";
  output Real angle(unit = "rad", start = 0, fixed = true) "Of the load";
  output Real torque(unit = "N.m", start = 0, fixed = true) "Of the motor";

  Real speed(unit = "rad/s", start = 0, fixed = true);
  Real motorAngle(unit = "rad", start = 0, fixed = true);
  Real motorSpeed(unit = "rad/s", start = 0, fixed = true);
  Real integral(start = 0, fixed = true);
  Real shaftTorque(unit = "N.m");
equation
  der(integral) = target - motorAngle;
  command = kp * (target - motorAngle) + ki * integral - kd * motorSpeed + wiggle;
  lag * der(torque) = command - torque;
  shaftTorque = stiffness * (motorAngle - angle) + 0.1 * (motorSpeed - speed);
  der(motorAngle) = motorSpeed;
  der(angle) = speed;
  motorInertia * der(motorSpeed) = torque - shaftTorque;
  loadInertia * der(speed) = shaftTorque - friction * speed + disturbance;
  assert(abs(motorSpeed) < 1e6, "the motor ran away");
  annotation(experiment(StopTime = 2, Interval = 0.001));
end Drive;
